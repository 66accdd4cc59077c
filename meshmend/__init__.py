"""meshmend"""
